"""Writing ONNX graphs directly, in a small part of the time that torch's exporter takes."""
