"""Bytes, a workbook or a frame to a grid of cells, and what a single cell spells."""
