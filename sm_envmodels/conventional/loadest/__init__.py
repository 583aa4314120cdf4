"""The nine regressions of LOADEST (Runkel, Crawford and Cohn, 2004)."""
