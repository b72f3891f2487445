RULES = {"identity": None}
class Identity:
    form = None
    learns = False
    def start(self): return None
    def times(self, g): return g
def choose(*a): return Identity()
