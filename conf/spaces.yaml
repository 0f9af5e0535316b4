# What sweeper=optuna searches: the keys of the kind of model, of its slave and of its master.
classifier:
  model.normalize: choice(prefix, none)
  model.n_snapshots: choice(auto, 10, 20, 40)
detector:
  model.normalize: choice(prefix, none)
  model.n_snapshots: choice(5, 10, 15)
front: # with several objectives
  model.delay_cost: null,0.05,0.15,0.4,1.0,2.5
slave:
  dilated_weasel:
    model.slave.n_extractors: choice(96, 192, 384)
    model.slave.n_waves: choice(128, 512, 1024)
    model.slave.word_length: choice(4, 5, 6, 7)
    model.slave.max_taps: choice(16, 32, 64)
    model.slave.l2: tag(log, interval(0.003, 0.3))
  light: &keeps_its_size
    model.slave.max_taps: choice(16, 32, 64)
    model.slave.l2: tag(log, interval(0.003, 0.3))
  tiny: *keeps_its_size
  hybrid:
    model.slave.n_units: choice(24, 48, 96)
    model.slave.n_extractors: choice(96, 192, 384)
    model.slave.l2: tag(log, interval(0.003, 0.3))
  gru:
    model.slave.n_units: choice(32, 96, 192)
    model.slave.learning_rate: tag(log, interval(0.001, 0.03))
    model.slave.weight_decay: tag(log, interval(0.001, 0.3))
  network:
    model.slave.learning_rate: tag(log, interval(0.0003, 0.03))
    model.slave.weight_decay: tag(log, interval(0.001, 0.3))
  weasel:
    model.slave.max_words: choice(30, 100, 300)
    model.slave.l2: tag(log, interval(0.003, 0.3))
  boss:
    model.slave.word_length: choice(4, 6, 8)
  dtw:
    model.slave.band: choice(0.03, 0.1, 0.3)
  events:
    model.slave.n_extractors: choice(8, 16, 32)
    model.slave.word_length: choice(4, 5, 6)
    model.slave.n_waves: choice(256, 512, 1024) # 32 to 128 hidden units
    model.slave.l2: tag(log, interval(0.003, 0.3))
master:
  svdd:
    model/master: choice(svdd, threshold, calimera)
  kernel_svdd:
    model.master.nu: tag(log, interval(0.01, 0.3))
