"""The agencies' own methods: WRTDS, LOADEST, the plain estimators and seasonal Kendall."""
