"""How a `PathSet` keeps its paths: as `trees`, whose nodes are `strands` of links."""
