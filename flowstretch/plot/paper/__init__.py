"""The paper's figures, each from its dataset."""
