"""The paper's controllers: the optimal trajectory, and the barriers under which it is tracked."""
