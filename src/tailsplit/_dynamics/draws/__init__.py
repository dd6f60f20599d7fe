"""The draws of a NumPy generator as functions of standard normals."""
