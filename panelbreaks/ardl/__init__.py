"""Long-run slopes in error-correction form: pooled mean group, mean group and pooled."""
