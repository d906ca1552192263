from jaxde.algorithms.lshade import lshade as auto
