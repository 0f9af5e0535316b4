# Arguments of Lightning's Trainer.
accelerator: auto
devices: 1
num_nodes: 1
strategy: auto
precision: 32-true
enable_progress_bar: true
enable_checkpointing: true
log_every_n_steps: 10
