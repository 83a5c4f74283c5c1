"""The results of Mulder, Dijkstra and Wubs, computed again and set beside theirs."""
