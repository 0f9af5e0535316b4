# Your own settings class. Set its fields with +model.master.NAME=VALUE. See docs/own-parts.md.
_target_: ???
