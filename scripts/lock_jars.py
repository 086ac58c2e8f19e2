"""Regenerate graphdb/embedded/jars.lock from Maven's runtime resolution. Needs `mvn`."""

import hashlib
import re
import subprocess
import tempfile
from pathlib import Path

NEO4J = "5.26.30"
GDS = "2.13.9"
GDS_PARTS = "proc proc-sysinfo opengds-extension open-model-catalog open-write-services"
ROOTS = [("org.neo4j", "neo4j", NEO4J), *(("org.neo4j.gds", p, GDS) for p in GDS_PARTS.split())]
LOCK = Path(__file__).parents[1] / "graphdb" / "embedded" / "jars.lock"
LISTED = re.compile(
    r"^\s+(?P<group>[^:\s]+):(?P<name>[^:]+):jar:(?:(?P<classifier>[^:]+):)?(?P<version>[^:]+)"
    r":(?:compile|runtime):(?P<path>.+?\.jar)",
    re.MULTILINE,
)


def pom() -> str:
    dependencies = "".join(
        f"<dependency><groupId>{group}</groupId><artifactId>{name}</artifactId>"
        f"<version>{version}</version></dependency>"
        for group, name, version in ROOTS
    )
    return (
        "<project><modelVersion>4.0.0</modelVersion><groupId>tipoff</groupId>"
        "<artifactId>jars</artifactId><version>1</version>"
        f"<dependencies>{dependencies}</dependencies></project>"
    )


def resolve() -> str:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "pom.xml").write_text(pom())
        flags = ["includeScope=runtime", "outputAbsoluteArtifactFilename=true", "outputFile=list"]
        command = ["mvn", "--quiet", "--batch-mode", "--strict-checksums", "dependency:list"]
        subprocess.run([*command, *(f"-D{flag}" for flag in flags)], cwd=folder, check=True)
        return (folder / "list").read_text()


def lock_line(jar: re.Match[str]) -> str:
    coordinates = ":".join(filter(None, jar.group("group", "name", "version", "classifier")))
    content = Path(jar["path"]).read_bytes()
    return f"{coordinates} {len(content)} {hashlib.sha256(content).hexdigest()}\n"


if __name__ == "__main__":
    lines = sorted(lock_line(jar) for jar in LISTED.finditer(resolve()))
    header = "# group:artifact:version[:classifier], bytes, SHA-256. By scripts/lock_jars.py.\n"
    LOCK.write_text(header + "".join(lines))
    print(f"Locked {len(lines)} jars.")
