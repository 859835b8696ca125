checkpoint: ???  # model.ckpt of an otwnet, sliding_otwnet or mlp model
output: ???  # the .onnx file to write
custom: null  # the class of your own layer or network, as <module>.<class>, if the model has one
