"""The paper's two-tier method, and the certified optimum."""
