"""A page that counts coughs in a browser, with the same ONNX graph as `coughkit count`."""
