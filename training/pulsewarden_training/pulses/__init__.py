"""The pulse models: rule labels, augmentation, the KNN and the Transformer."""
