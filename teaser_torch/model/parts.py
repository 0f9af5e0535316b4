"""The base of every slave's and master's settings."""

import pkgutil
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, ClassVar

if TYPE_CHECKING:
    from teaser_torch.model.layout import Layout

_OWN_FOLDERS = {"model": ("slaves", "masters"), "baselines": ("paper", "rivals")}


@dataclass(frozen=True)
class Part:
    """The settings of one kind of slave or master.

    Class attributes:
        role: "slave" or "master".
        short_name: a built-in kind's name in arguments, configs and model files.
        implementation: the module's class, or its "module:name", which takes the settings and a
            layout. Built-in kinds give a name within this package, so as to load without torch.
        before_format_2: for settings that format 1 did not store, the values of its models.
    """

    role: ClassVar[str]
    short_name: ClassVar[str]
    implementation: ClassVar[Any]
    before_format_2: ClassVar[dict[str, Any]] = {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(self.before_format_2 | state)

    @classmethod
    def name(cls) -> str:
        """The name under which a model file stores this class.

        Returns:
            A built-in kind's short name, and for any other class its full import path.
        """
        return vars(cls).get("short_name", f"{cls.__module__}:{cls.__qualname__}")

    def describe(self) -> dict[str, Any]:
        """The settings as a model file stores them.

        Returns:
            A dict of plain values by setting, with the class's `name()` under "name".
        """
        return {"name": self.name(), **asdict(self)}

    def build(self, layout: "Layout") -> Any:
        """Make the untrained torch module of this kind. `fit` calls this.

        Args:
            layout: the model's snapshots and sizes.

        Returns:
            The `Slaves` or `Masters` of all snapshots.
        """
        make = type(self).implementation
        if isinstance(make, str):
            package, _, rest = make.partition(":")[0].partition(".")
            is_ours = rest.partition(".")[0] in _OWN_FOLDERS.get(package, ())
            make = pkgutil.resolve_name("teaser_torch." * is_ours + make)
        return make(self, layout)
