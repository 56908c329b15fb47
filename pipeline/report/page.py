def render(c, f):
    return ""
