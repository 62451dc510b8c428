"""The experiments of Cao and Xie, Element-based Formation Control."""
