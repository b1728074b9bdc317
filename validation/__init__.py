"""Evidence about lpmodel, gathered through its public interface only. Run ``python -m validation --help``."""
