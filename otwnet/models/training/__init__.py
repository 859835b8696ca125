"""From data to a trained network: the LightningModule, optimisers and fine-tuning."""
