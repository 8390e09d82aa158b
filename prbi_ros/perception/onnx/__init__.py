"""Models as a folder of ONNX graphs. Only `export` imports torch."""
