"""How a batch is run on each platform: loops, blocks, threads and sharding. It knows no solver."""
