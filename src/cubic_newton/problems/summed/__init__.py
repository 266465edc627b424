"""Logistic and softmax regression on rows that stay on the workers of a cluster."""
