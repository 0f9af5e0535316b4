# Noise in which a wave starts at a random time; its period is the class.
source: generated
n_train: 200
n_test: 400
length: 120
n_classes: 3
noise: 0.5
