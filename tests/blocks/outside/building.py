"""FMUs from the C files in this folder."""

import re
import subprocess
import zipfile
from pathlib import Path


def compiled(name, version, folder):
    import fmpy

    source = Path(__file__).with_name(f"{name}.c").read_text()
    header = (Path(fmpy.__file__).parent / "c-code" / f"fmi{version}Functions.h").read_text()
    # The standard wants every function to be there. Those that the model has no use for just succeed.
    for function in sorted(set(re.findall(rf"#define (fmi{version}\w+) +fmi\dFullName", header))):
        source += "" if re.search(rf"\b{function}\b", source) else f"int {function}() {{ return 0; }}\n"
    (folder / f"{name}.c").write_text(source)
    command = f"cc -w -shared -fPIC -DFMI={version} {name}.c -o {name} -lm"
    subprocess.run(command.split(), cwd=folder, check=True)
    return folder / name


def packed(path, library, description):
    import fmpy

    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("modelDescription.xml", description)
        platform = fmpy.platform if 'fmiVersion="2' in description else fmpy.platform_tuple
        archive.write(library, f"binaries/{platform}/{library.name}{fmpy.sharedLibraryExtension}")
    return path
