# Your own settings class. Set its fields with +model.slave.NAME=VALUE. See docs/own-parts.md.
_target_: ???
