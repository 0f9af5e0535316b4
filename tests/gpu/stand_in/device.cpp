/* A "cuda" device type for a CPU build of torch.
 *
 * Its tensors carry the CUDA dispatch key, so autograd, autocast and every composite operator take
 * their CUDA branch. Their memory is the host's, and each operator runs its CPU kernel, once it has
 * passed the checks that CUDA would make.
 */

#include <ATen/ATen.h>
#include <ATen/core/dispatch/Dispatcher.h>
#include <ATen/detail/CUDAHooksInterface.h>
#include <c10/core/CPUAllocator.h>
#include <c10/core/DeviceGuard.h>
#include <torch/library.h>

#include <cstring>
#include <set>

using namespace c10;
using at::Tensor;
using torch::jit::Stack;

namespace {

/* ---- Two devices, whose work is done as soon as it is asked for ---- */

constexpr DeviceIndex N_DEVICES = 2;
thread_local DeviceIndex current = 0;
bool refuses_waits = false;

struct Guard final : impl::DeviceGuardImplInterface {
    DeviceType type() const override { return kCUDA; }
    Device getDevice() const override { return {kCUDA, current}; }
    void setDevice(Device d) const override { current = d.has_index() ? d.index() : current; }
    void uncheckedSetDevice(Device d) const noexcept override { setDevice(d); }
    Device exchangeDevice(Device d) const override {
        Device old = getDevice();
        setDevice(d);
        return old;
    }
    DeviceIndex deviceCount() const noexcept override { return N_DEVICES; }
    Stream getStream(Device d) const override {
        return Stream(Stream::DEFAULT, d.has_index() ? d : getDevice());
    }
    Stream getDefaultStream(Device d) const override { return getStream(d); }
    Stream exchangeStream(Stream s) const override { return s; }
    void record(void **, const Stream &, const DeviceIndex, const EventFlag) const override {}
    void block(void *, const Stream &) const override {}
};
C10_REGISTER_GUARD_IMPL(CUDA, Guard);

/* The same memory, said to be on a device. */
DataPtr relabelled(const Storage &host, Device device) {
    auto release = [](void *kept) { delete static_cast<Storage *>(kept); };
    return {host.mutable_data(), new Storage(host), release, device};
}

struct DeviceMemory final : Allocator {
    DataPtr allocate(size_t n) override {
        Storage host(Storage::use_byte_size_t(), n, GetDefaultCPUAllocator());
        return relabelled(host, {kCUDA, current});
    }
    void copy_data(void *to, const void *from, size_t n) const override { memcpy(to, from, n); }
} device_memory;

/* ---- What CUDA refuses, waits for and rounds ---- */

using Names = std::set<std::string>;
const Names INDEXERS = {"index", "_index_put_impl_"};
const Names WAITING = {"_local_scalar_dense",
                       "nonzero",
                       "masked_select",
                       "equal",
                       "bincount",
                       "_unique2",
                       "unique_dim",
                       "unique_consecutive",
                       "repeat_interleave",
                       "_linalg_eigh",
                       "_linalg_svd",
                       "cholesky_inverse"};
const Names NOT_DETERMINISTIC = {
    "median.dim_values",   "nanmedian.dim_values",          "histc.", "put_.",
    "nll_loss2d_forward.", "_adaptive_avg_pool2d_backward."};
const Names PRODUCTS = {"mm", "bmm", "addmm", "addmm_", "baddbmm", "baddbmm_"};

struct Operand {
    Tensor given, on_host;
    std::string name;
    bool is_written;
};

void check(const std::string &name, const std::string &overload,
           const std::vector<Operand> &operands, Device device, bool is_non_blocking) {
    bool waits = WAITING.count(name);
    for (const auto &[tensor, _, role, is_written] : operands) {
        if (name == "copy_") {
            waits |= tensor.is_cpu() && !is_non_blocking;
        } else if (INDEXERS.count(name) && role == "indices") {
            waits |= tensor.is_cpu() || tensor.scalar_type() == kBool;
        } else {
            bool is_number = tensor.is_cpu() && !tensor.dim() && !is_written;
            TORCH_CHECK(tensor.device() == device || is_number, "Expected all tensors of ", name,
                        " on ", device, ", but ", role, " is on ", tensor.device());
        }
        TORCH_CHECK(!PRODUCTS.count(name) || tensor.is_floating_point(), name, " needs floats");
    }
    TORCH_CHECK(!(waits && refuses_waits), "called a synchronizing CUDA operation: ", name);
    if (NOT_DETERMINISTIC.count(name + "." + overload))
        at::globalContext().alertNotDeterministic(name);
}

/* The factor of a product, with the 10 bits that TF32 keeps if the process allows it. */
Tensor as_factor(const Tensor &factor) {
    auto precision =
        at::globalContext().float32Precision(at::Float32Backend::CUDA, at::Float32Op::MATMUL);
    if (factor.scalar_type() != kFloat || precision != at::Float32Precision::TF32) return factor;
    return factor.contiguous().view(kInt).add(0x1000).bitwise_and(~0x1FFF).view(kFloat);
}

/* ---- Running an operator on the host ---- */

Tensor with_storage(Storage storage, const Tensor &like, DispatchKey key) {
    auto out =
        at::detail::make_tensor<TensorImpl>(std::move(storage), DispatchKeySet(key), like.dtype());
    out.unsafeGetTensorImpl()->set_sizes_and_strides(like.sizes(), like.strides(),
                                                     like.storage_offset());
    return out;
}

/* Replaces each tensor in an argument or a result. */
void map_tensors(IValue &value, const std::function<Tensor(const Tensor &)> &change) {
    if (value.isTensor() && value.toTensor().defined()) {
        value = change(value.toTensor());
    } else if (value.isList()) {
        auto items = value.toList().copy();
        for (size_t i = 0; i < items.size(); i++) {
            IValue item = items.get(i);
            map_tensors(item, change);
            items.set(i, item);
        }
        value = items;
    }
}

/* The tensors of one call, on the device and on the host. */
struct Call {
    std::optional<Device> device;
    std::vector<Operand> operands;
    std::vector<std::pair<Storage, Storage>> storages;

    Tensor to_host(const Tensor &tensor) {
        if (!tensor.is_cuda()) return tensor;
        device = device.value_or(tensor.device());
        for (const auto &seen : operands)
            if (seen.given.is_same(tensor)) return seen.on_host;
        for (const auto &[there, here] : storages)
            if (there.is_alias_of(tensor.storage()))
                return with_storage(here, tensor, DispatchKey::CPU);
        const Storage &there = tensor.storage();
        storages.emplace_back(there, Storage(Storage::use_byte_size_t(), there.nbytes(),
                                             DataPtr(there.mutable_data(), kCPU),
                                             GetDefaultCPUAllocator(), true));
        return to_host(tensor);
    }

    /* The kernel may have resized what it writes. */
    void write_back() {
        for (auto &[there, here] : storages)
            if (here.data() != there.data()) {
                there.set_data_ptr_noswap(relabelled(here, there.device()));
                there.set_nbytes(here.nbytes());
            }
        for (const auto &[given, host, _, is_written] : operands)
            if (is_written && (given.sizes() != host.sizes() || given.strides() != host.strides()))
                given.unsafeGetTensorImpl()->set_sizes_and_strides(host.sizes(), host.strides(),
                                                                   host.storage_offset());
    }

    Tensor to_device(const Tensor &tensor) {
        for (const auto &seen : operands)
            if (seen.on_host.is_same(tensor)) return seen.given;
        for (const auto &[there, here] : storages)
            if (here.is_alias_of(tensor.storage()))
                return with_storage(there, tensor, DispatchKey::CUDA);
        const Storage &here = tensor.storage();
        storages.emplace_back(Storage(Storage::use_byte_size_t(), here.nbytes(),
                                      relabelled(here, *device), &device_memory, true),
                              here);
        return to_device(tensor);
    }
};

void run_on_host(const OperatorHandle &op, DispatchKeySet, Stack *stack) {
    const auto &formals = op.schema().arguments();
    std::string name = op.schema().name().substr(strlen("aten::"));
    size_t first = stack->size() - formals.size();
    bool is_non_blocking = false;
    Call call;
    for (size_t i = 0; i < formals.size(); i++) {
        IValue &value = (*stack)[first + i];
        const std::string &role = formals[i].name();
        bool is_written = formals[i].alias_info() && formals[i].alias_info()->isWrite();
        bool is_factor = PRODUCTS.count(name) && !is_written &&
                         (role != "self" || name.find("add") == name.npos);
        is_non_blocking |= role == "non_blocking" && value.toBool();
        if (value.isDevice()) {
            call.device = value.toDevice().has_index() ? value.toDevice() : Device(kCUDA, current);
            value = Device(kCPU);
        }
        map_tensors(value, [&](const Tensor &tensor) {
            Tensor on_host = call.to_host(tensor);
            call.operands.push_back({tensor, on_host, role, is_written});
            return is_factor ? as_factor(on_host) : on_host;
        });
    }
    call.device = call.device.value_or(Device(kCUDA, current));
    check(name, op.schema().overload_name(), call.operands, *call.device, is_non_blocking);
    op.redispatchBoxed(DispatchKeySet(DispatchKey::CPU), stack);
    call.write_back();
    for (size_t i = first; i < stack->size(); i++)
        map_tensors((*stack)[i], [&](const Tensor &result) {
            /* Blank memory reads as NaN, so that nothing can rely on finding zeros in it. */
            if (name.starts_with("empty") && result.numel())
                memset(result.storage().mutable_data(), 0xFF, result.storage().nbytes());
            return call.to_device(result);
        });
}

/* For views and resizing, which touch no values. */
void run_in_place(const OperatorHandle &op, DispatchKeySet, Stack *stack) {
    const IValue &self = (*stack)[stack->size() - op.schema().arguments().size()];
    OptionalDeviceGuard guard(self.toTensor().device());
    op.redispatchBoxed(DispatchKeySet(DispatchKey::CPU), stack);
}

} // namespace

namespace at {
struct CUDAHooks : CUDAHooksInterface {
    CUDAHooks(CUDAHooksArgs) {}
    void init() const override {}
    bool isBuilt() const override { return true; }
    bool isAvailable() const override { return true; }
    bool hasCUDA() const override { return true; }
    bool hasCuSOLVER() const override { return true; }
    bool hasPrimaryContext(DeviceIndex) const override { return true; }
    bool isPinnedPtr(const void *) const override { return false; }
    Allocator *getPinnedMemoryAllocator() const override { return GetDefaultCPUAllocator(); }
    Allocator *getCUDADeviceAllocator() const override { return &device_memory; }
    DeviceIndex getCurrentDevice() const override { return current; }
    DeviceIndex deviceCount() const override { return N_DEVICES; }
    int getNumGPUs() const override { return N_DEVICES; }
};
REGISTER_CUDA_HOOKS(CUDAHooks)
} // namespace at

extern "C" {

void add_operator(const char *name, int touches_values) {
    using torch::CppFunction;
    static auto *library =
        new torch::Library(torch::Library::IMPL, "aten", DispatchKey::CUDA, __FILE__, __LINE__);
    SetAllocator(kCUDA, &device_memory);
    library->impl(name, touches_values ? CppFunction::makeFromBoxedFunction<&run_on_host>()
                                       : CppFunction::makeFromBoxedFunction<&run_in_place>());
}

/* Gives the current device, and then sets it unless `index` is negative. */
int exchange_device(int index) {
    return Guard().exchangeDevice({kCUDA, DeviceIndex(index)}).index();
}

void refuse_waits(int refuses) { refuses_waits = refuses; }
}
