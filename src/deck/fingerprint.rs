//! Tells whether two runs solve the same deck.

use super::Deck;
use super::node::{Node, Value};
use crate::model::Digest;

impl Deck {
    /// A digest of the program's version, the deck's values in their order, and its data files.
    /// Comments, layout and the deck's own path do not count.
    pub(crate) fn fingerprint(&self) -> String {
        let version = Digest::EMPTY.with(env!("CARGO_PKG_VERSION").as_bytes());
        format!("{:016x}", self.digest(version, &self.root).0)
    }

    fn digest(&self, digest: Digest, node: &Node) -> Digest {
        let digest = digest.with(node.key.as_bytes()).with(b"=");
        let digest = match &node.value {
            Value::Number(number) => digest.with(&number.to_le_bytes()),
            Value::Flag(flag) => digest.with(&[u8::from(*flag)]),
            Value::Text { text, .. } if node.key == "file" => digest.with(&self.files.bytes(text)),
            Value::Text { text, .. } => digest.with(text.as_bytes()),
            Value::List(nodes) | Value::Table(nodes) => {
                (nodes.iter()).fold(digest, |digest, node| self.digest(digest, node))
            }
        };
        digest.with(b"\0")
    }
}
