"""The layouts of the data matrix, each beside its kernels. They import nothing above `arrays`."""
