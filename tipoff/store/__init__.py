"""What a workspace keeps: its folder, its logs of loaded rows, and their way into the graph."""
