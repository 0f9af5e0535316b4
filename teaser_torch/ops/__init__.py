"""The heavy steps of the default model, as functions of plain tensors.

Each is defined in torch, and runs on any device. `dispatch` says how a kernel takes its place.
"""
