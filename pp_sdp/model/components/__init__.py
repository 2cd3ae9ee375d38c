"""The elements of the model, a file each. `model/stage.py` lists them."""
