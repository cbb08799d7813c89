"""The experiments of Roque, Fontes and Fontes (2010), run again. See docs/paper.md."""
