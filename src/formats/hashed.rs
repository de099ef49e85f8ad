//! A file whose hash is taken as it is written.

use std::fs::File;
use std::io::{self, Write};

use sha2::{Digest, Sha256};

use crate::data::hexadecimal;

pub struct HashedFile {
    file: File,
    hash: Sha256,
}

impl HashedFile {
    pub fn new(file: File) -> Self {
        Self { file, hash: Sha256::new() }
    }

    /// Of all that has been written.
    pub fn sha256(self) -> String {
        hexadecimal(&self.hash.finalize())
    }
}

impl Write for HashedFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let (written, ()) = rayon::join(|| self.file.write_all(bytes), || self.hash.update(bytes));
        written.map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}
