"""The three mixed-variable design problems of Lin, Liu, Chen and Zhang (2018)."""
