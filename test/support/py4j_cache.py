"""
Makes Py4J remember the Java packages, classes and static methods that it has looked up.

Without this, each call such as `F.col` asks the JVM to search several hundred jars for the class again.
"""

from py4j.java_gateway import JavaClass, JavaMember, JavaPackage, JVMView


def cache_lookups():
    for kind in (JVMView, JavaPackage, JavaClass):
        kind.__getattr__ = _cached(kind.__getattr__)


def _cached(look_up):
    def cached_look_up(self, name):
        found = look_up(self, name)
        # The value of a static field may change, so it is read each time.
        if isinstance(found, JavaPackage | JavaClass | JavaMember):
            vars(self)[name] = found
        return found

    return cached_look_up
