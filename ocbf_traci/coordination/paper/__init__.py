"""The paper's coordinator: first in, first out, with its queue tables and lane rule."""
