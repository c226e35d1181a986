//! Case files as people save them, and the files that a case names.

use std::fs;
use std::path::Path;

use super::*;

const TETRAHEDRON: [[[u8; 3]; 3]; 4] = [
    [[0, 0, 0], [0, 1, 0], [1, 0, 0]],
    [[0, 0, 0], [1, 0, 0], [0, 0, 1]],
    [[0, 0, 0], [0, 0, 1], [0, 1, 0]],
    [[1, 0, 0], [0, 1, 0], [0, 0, 1]],
];

fn stl(size: u8) -> String {
    let facet = |corners: [[u8; 3]; 3]| {
        let vertices = corners.map(|[x, y, z]| format!("vertex {} {} {}\n", x * size, y * size, z * size));
        format!("facet normal 0 0 0\nouter loop\n{}endloop\nendfacet\n", vertices.concat())
    };
    format!("solid part\n{}endsolid part\n", TETRAHEDRON.map(facet).concat())
}

fn read(bytes: &[u8]) -> crate::Result<String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    read_text(file.path())
}

fn latin_1(text: &str) -> Vec<u8> {
    text.chars().map(|c| u8::try_from(c).unwrap()).collect()
}

#[test]
fn every_encoding_and_line_end_gives_the_same_text() {
    for original in [FULL, "# 熱伝導方程式の計算条件です\n[mesh]\n"] {
        for line_end in ["\n", "\r\n", "\r"] {
            for mark in ["", "\u{feff}"] {
                let text = format!("{mark}{}", original.replace('\n', line_end));
                let utf_16 =
                    |unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect::<Vec<_>>();
                for bytes in [utf_16(u16::to_le_bytes), utf_16(u16::to_be_bytes), text.clone().into_bytes()] {
                    assert_eq!(read(&bytes).unwrap(), original);
                }
            }
        }
    }
}

#[test]
fn a_legacy_code_page_is_harmless_in_comments_and_refused_elsewhere() {
    assert_eq!(case(&read(&latin_1(FULL)).unwrap(), &[]).identity(), case(FULL, &[]).identity());
    for line in ["steps = \"2·n\"", "[walls.\"côté\"]", "step = 1µ"] {
        assert_refused(Case::from_toml(&read(&latin_1(&format!("{DISK}{line}"))).unwrap(), &[]), "UTF-8");
    }
}

#[test]
fn what_is_not_a_case_file_is_named() {
    let folder = tempfile::tempdir().unwrap();
    assert_refused(read_text(folder.path()), "is a directory");
    assert_refused(read_text(&folder.path().join("absent.toml")), "absent.toml: no such file");
    assert_refused(read_text(Path::new("/dev/zero")), "not a regular file");
    assert_refused(read(&vec![b'#'; (1 << 20) + 1]), "larger than 1 MiB");
    assert_refused(read(&[0; 100]), "not a text file");
    assert_refused(read(b"\x89HDF\r\n\x1a\n"), "HDF5");
    assert_refused(read(b"$MeshFormat\n"), "Gmsh mesh");
}

#[test]
fn a_pipe_is_read_and_never_waited_on_without_a_writer() {
    use std::io::Write;
    use std::os::fd::AsRawFd;
    let (reader, mut writer) = std::io::pipe().unwrap();
    let writing =
        std::thread::spawn(move || DISK.lines().for_each(|line| writeln!(writer, "{line}").unwrap()));
    assert_eq!(read_text(Path::new(&format!("/dev/fd/{}", reader.as_raw_fd()))).unwrap(), DISK);
    writing.join().unwrap();

    let folder = tempfile::tempdir().unwrap();
    let idle = folder.path().join("pipe");
    assert!(std::process::Command::new("mkfifo").arg(&idle).status().unwrap().success());
    assert_eq!(read_text(&idle).unwrap(), "");
    assert_refused(read_bytes(&idle), "not a regular file");
}

#[test]
fn files_are_found_beside_the_case_and_known_by_their_contents() {
    let folder = tempfile::tempdir().unwrap();
    let origin = folder.path().join("case.toml");
    let write = |name: &str, text: &str| fs::write(folder.path().join(name), text).unwrap();
    let draft = |text: &str, overrides: &[&str]| {
        let overrides: Vec<_> = overrides.iter().map(|&text| text.to_owned()).collect();
        Draft::parse(text, &origin, &overrides).unwrap()
    };
    let settings = [
        "mesh.file=a.msh",
        "walls.hot end.flux=0",
        "define.depth=0.125",
        "shapes.part={file='a.stl', depth='depth'}",
        "domain.level_set=part(x - t, y, z)",
    ];
    let first = draft(DISK, &settings);
    assert_eq!(first.mesh_file(), Some(folder.path().join("a.msh")));
    assert_refused(first.resolve(Some(3)), "a.msh: no such file (paths are relative to the case file)");
    write("a.msh", "123456789");
    write("a.stl", "solid\nnonsense");
    assert_refused(first.resolve(Some(3)), "shapes.part.file: ");
    write("a.stl", &stl(1));
    let case = first.resolve(Some(3)).unwrap();
    let phi = &case.level_set.as_ref().unwrap().expr;
    assert!(phi.at([0.2; 3], 0.0) < 0.0 && phi.at([0.2; 3], 1.0) > 0.0);
    assert_eq!(phi.at([0.2; 3], 0.0), phi.at([0.15; 3], 0.0), "flat below the given depth");
    assert_eq!(case.identity()["mesh.file"], "9 bytes, CRC-32 cbf43926");
    assert_eq!(case.identity()["shapes.part.depth"], "0.125");

    let moved = case.text_with_files(|file| {
        let name = format!("it's \"{}\"", file.key);
        fs::rename(&file.path, folder.path().join(&name)).unwrap();
        name
    });
    assert_eq!(draft(&moved, &[]).resolve(Some(3)).unwrap().identity(), case.identity());
    write("it's \"shapes.part.file\"", &stl(2));
    let changed = draft(&moved, &[]).resolve(Some(3)).unwrap().identity();
    assert_ne!(changed["shapes.part.file"], case.identity()["shapes.part.file"]);
}
