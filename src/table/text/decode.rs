//! From a file's bytes to UTF-8.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::error::{Error, Result};

/// The file's bytes, unzipped if need be.
fn bytes(path: &Path) -> io::Result<Box<dyn Read>> {
    let mut file = BufReader::with_capacity(1 << 16, File::open(path)?);
    Ok(if file.fill_buf()?.starts_with(&[0x1f, 0x8b]) {
        Box::new(flate2::bufread::MultiGzDecoder::new(file))
    } else {
        Box::new(file)
    })
}

/// The file as UTF-8, without a byte-order mark.
pub fn decoded(path: &Path, encoding: &'static Encoding) -> io::Result<impl Read + use<>> {
    Ok(encoding_rs_io::DecodeReaderBytesBuilder::new()
        .encoding((encoding != UTF_8).then_some(encoding))
        .utf8_passthru(true)
        .strip_bom(true)
        .build(bytes(path)?))
}

/// The encoding that a user names.
pub fn named_encoding(name: &str) -> Result<&'static Encoding> {
    let label = name.to_lowercase().replace("latin-", "latin").replace("-sig", "");
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
        Error::input(format!("unknown encoding `{name}`"))
            .help("use a name such as utf-8, utf-16le, windows-1252 or shift_jis")
    })
}

/// The encoding: by its mark, as declared, or by the look of the whole file.
pub fn detect(
    path: &Path,
    declared: Option<&str>,
    warnings: &mut Vec<String>,
) -> Result<&'static Encoding> {
    let failed = |cause: io::Error| Error::reading(path, cause);
    let declared = declared.map(named_encoding).transpose()?;
    let mut start = Vec::new();
    bytes(path).and_then(|file| file.take(4096).read_to_end(&mut start)).map_err(failed)?;
    let zeros =
        |parity: usize| start.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    let encoding = match Encoding::for_bom(&start).map(|(marked, _)| marked).or(declared) {
        Some(known) => known,
        None if zeros(1) > start.len() / 4 && zeros(0) < start.len() / 8 => UTF_16LE,
        None if zeros(0) > start.len() / 4 && zeros(1) < start.len() / 8 => UTF_16BE,
        None if start.contains(&0) => {
            return Err(Error::reading(path, "it is neither text nor a known data format")
                .help("save it as CSV or Parquet"));
        }
        None if is_valid(path, UTF_8).map_err(failed)? => return Ok(UTF_8),
        None => {
            let guess = guess_code_page(path).map_err(failed)?;
            warnings.push(format!(
                "{} is not UTF-8 and was read as {}; set `encoding` to confirm or change that",
                path.display(),
                guess.name()
            ));
            guess
        }
    };
    if is_valid(path, encoding).map_err(failed)? {
        return Ok(encoding);
    }
    Err(Error::reading(path, format!("it is not valid {}", encoding.name()))
        .help("set `encoding` to the one it was saved in, such as \"windows-1252\""))
}

fn is_valid(path: &Path, encoding: &'static Encoding) -> io::Result<bool> {
    let (mut file, mut decoder) = (bytes(path)?, encoding.new_decoder());
    let (mut raw, mut text) = (vec![0; 1 << 16], vec![0; 1 << 18]);
    loop {
        let read = file.read(&mut raw)?;
        let (result, ..) =
            decoder.decode_to_utf8_without_replacement(&raw[..read], &mut text, read == 0);
        if result != encoding_rs::DecoderResult::InputEmpty || read == 0 {
            return Ok(result == encoding_rs::DecoderResult::InputEmpty);
        }
    }
}

fn guess_code_page(path: &Path) -> io::Result<&'static Encoding> {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    let lines = BufReader::new(bytes(path)?).split(b'\n');
    for line in lines.filter(|line| !line.as_ref().is_ok_and(|line| line.is_ascii())).take(20_000) {
        detector.feed(&line?, false);
        detector.feed(b"\n", false);
    }
    detector.feed(b"", true);
    Ok(detector.guess(None, Utf8Detection::Deny))
}
