"""Each element of the model has a file here. `model/stage.py` lists them."""
