"""Where the nodes and the times go: from coefficients to reach, axes, a layout and a grid."""
