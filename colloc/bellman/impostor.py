def false_fixed_point(step):
    return None
