"""From a dataset to a model: the one `fit`, fine-tuning, and the LightningModule."""
