"""The volume of a ConfigMap, which a kubelet updates by swapping one link."""

import shutil


class ConfigMap:
    def __init__(self, folder):
        self.folder, self.version = folder, 0
        folder.mkdir()

    def publish(self, files):
        self.version += 1
        data = self.folder / f"..{self.version}"
        data.mkdir()
        for name, text in files.items():
            (data / name).write_text(text)
        (self.folder / "..data_tmp").symlink_to(data.name)
        (self.folder / "..data_tmp").rename(self.folder / "..data")
        linked = {path.name for path in self.folder.glob("[!.]*") if path.is_symlink()}
        for name in files.keys() - linked:
            (self.folder / name).symlink_to(f"..data/{name}")
        for name in linked - files.keys():
            (self.folder / name).unlink()
        shutil.rmtree(self.folder / f"..{self.version - 1}", ignore_errors=True)
