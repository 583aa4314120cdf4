"""The input rules: samples, flow, clocks, cells, drivers and periods."""
