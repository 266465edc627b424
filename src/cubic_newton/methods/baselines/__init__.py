"""The methods that the paper's are measured against. They ignore `rule`, and import nothing of `paper`."""
