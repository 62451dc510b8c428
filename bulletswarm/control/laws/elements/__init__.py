"""Cao and Xie's laws: energies of each element's deformation gradient."""
