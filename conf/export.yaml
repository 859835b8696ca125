checkpoint: ???  # model.ckpt of an otwnet, sliding_otwnet or mlp model
output: ???  # the .onnx file to write
