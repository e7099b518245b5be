//! SWIM with Lifeguard. This is the only file that knows the `memberlist` crate.

use std::{
    io,
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use memberlist::{
    Memberlist, Options,
    delegate::{CompositeDelegate, NodeDelegate, VoidDelegate},
    net::NetTransportOptions,
    proto::{EncryptionAlgorithm, MaybeResolvedAddress, Meta, NodeId, SecretKey},
    tokio::{TokioNetTransport, TokioSocketAddrResolver, TokioTcp},
};
use serde::{Deserialize, Serialize};

use super::keys::Keys;
use crate::{
    cluster::member::{Member, MemberId},
    config::ClusterSettings,
};

type Transport = TokioNetTransport<NodeId, TokioSocketAddrResolver, TokioTcp>;
type Void = VoidDelegate<NodeId, SocketAddr>;
type Delegate = CompositeDelegate<NodeId, SocketAddr, Void, Void, Void, Void, NodeMeta, Void>;

/// The versions of the protocol between members that this release speaks. A release that adds one
/// keeps the one before, so that members can be upgraded one at a time. Release 0.1.0 names none.
const PROTOCOLS: [u32; 1] = [2];

/// How long an exchange of state, or the word that this monitor is leaving, may take.
const EXCHANGE_LIMIT: Duration = Duration::from_secs(2);
const LEAVE_LIMIT: Duration = Duration::from_millis(600);

#[derive(Debug, thiserror::Error)]
#[error("cannot gossip on {0}: {1}; choose another --cluster-listen, or give --cluster-advertise")]
pub(crate) struct GossipError(SocketAddr, String);

/// What a member says of itself in gossip. Release 0.1.0 cannot read this, and so ignores the member.
#[derive(Serialize, Deserialize)]
struct NodeMeta {
    protocols: Vec<u32>,
    member: MemberId,
    boot: u64,
    /// With no IP, it is the one for gossip.
    grpc: SocketAddr,
}

impl NodeMeta {
    /// `None` for a monitor that shares no protocol with this one.
    fn read(json: &[u8], gossip: SocketAddr) -> Option<Member> {
        let Self { protocols, member: id, boot, grpc } = serde_json::from_slice(json).ok()?;
        let is_shared = protocols.iter().any(|version| PROTOCOLS.contains(version));
        is_shared.then(|| Member { id, boot, gossip, grpc: with_ip_of(gossip, grpc) })
    }
}

fn with_ip_of(gossip: SocketAddr, grpc: SocketAddr) -> SocketAddr {
    if grpc.ip().is_unspecified() { SocketAddr::new(gossip.ip(), grpc.port()) } else { grpc }
}

impl NodeDelegate for NodeMeta {
    async fn node_meta(&self, _: usize) -> Meta {
        let json = serde_json::to_vec(self).unwrap_or_default();
        json.try_into().expect("the metadata is far under the limit")
    }
}

pub(super) struct Gossip {
    list: Memberlist<Transport, Delegate>,
    own: Member,
}

impl Gossip {
    /// `id` stays with a monitor's store, and `boot` is new at each start.
    pub(super) async fn start(
        settings: &ClusterSettings,
        keys: &Keys,
        id: MemberId,
        boot: u64,
        mut grpc: SocketAddr,
    ) -> Result<Self, GossipError> {
        let failed =
            |error: &dyn std::fmt::Display| GossipError(settings.listen, error.to_string());
        let address = SocketAddr::new(
            own_ip(settings).map_err(|error| failed(&error))?,
            settings.listen.port(),
        );
        // No name is ever forgotten, so a monitor that restarts must keep its own.
        let name = if address.port() == 0 { format!("{id:016x}") } else { address.to_string() };
        let mut transport =
            NetTransportOptions::new(NodeId::new(name).map_err(|error| failed(&error))?);
        transport.add_bind_address(settings.listen);
        if address.port() != 0 {
            transport = transport.with_advertise_address(address);
        }
        if let Some(ip) = settings.advertise {
            grpc.set_ip(ip);
        }
        let meta = NodeMeta { protocols: PROTOCOLS.into(), member: id, boot, grpc };
        let delegate = CompositeDelegate::new().with_node_delegate(meta);
        let started = Memberlist::with_delegate(delegate, transport, options(settings, keys)).await;
        let list = started.map_err(|error| failed(&error))?;
        let gossip = *list.advertise_address();
        Ok(Self { list, own: Member { id, boot, gossip, grpc: with_ip_of(gossip, grpc) } })
    }

    pub(super) fn own(&self) -> Member {
        self.own
    }

    /// The members that are not known to be dead, this one included.
    pub(super) async fn members(&self) -> Vec<Member> {
        let nodes = self.list.online_members().await;
        nodes.iter().filter_map(|node| NodeMeta::read(node.meta(), *node.address())).collect()
    }

    /// The addresses of the monitors that are not known to be dead, and speak another protocol.
    pub(super) async fn strangers(&self) -> Vec<SocketAddr> {
        let mut strangers = Vec::new();
        for node in self.list.online_members().await {
            let is_stranger = NodeMeta::read(node.meta(), *node.address()).is_none();
            if is_stranger && self.list.ping(node.node()).await.is_ok() {
                strangers.push(*node.address());
            }
        }
        strangers
    }

    /// Exchanges all that is known with the member at `address`.
    pub(super) async fn join(&self, address: SocketAddr) -> Result<(), String> {
        let joining = self.list.join(MaybeResolvedAddress::Resolved(address));
        let outcome =
            tokio::time::timeout(EXCHANGE_LIMIT, joining).await.map_err(|_| "no answer")?;
        outcome.map(drop).map_err(|error| error.to_string())
    }

    /// Lifeguard's local health multiplier: 0 is well.
    pub(super) fn local_health(&self) -> u32 {
        self.list.health_score() as u32
    }

    pub(super) async fn leave(&self) {
        let _ = self.list.leave(LEAVE_LIMIT).await;
    }
}

fn own_ip(settings: &ClusterSettings) -> io::Result<IpAddr> {
    match settings.advertise.unwrap_or(settings.listen.ip()) {
        any if any.is_unspecified() => {
            let mut private = getifs::private_addrs()?.into_iter().map(|network| network.addr());
            let found = private.find(|ip| ip.is_ipv4() || any.is_ipv6());
            found.ok_or_else(|| io::Error::other("this host has no private address to advertise"))
        }
        ip => Ok(ip),
    }
}

fn options(settings: &ClusterSettings, keys: &Keys) -> Options {
    let options = Options::lan()
        // `lan()` has these two swapped.
        .with_probe_interval(Duration::from_secs(1))
        .with_probe_timeout(Duration::from_millis(500))
        // The fallback ping over TCP ignores the probe's deadline, and so triples the time that it
        // takes to find a frozen member.
        .with_disable_reliable_pings(true)
        // When the crate drops a dead member, it can leave a wrong index for a live one, and then
        // panics in a task that gossip needs. So none is ever old enough to be dropped.
        .with_gossip_to_the_dead_time(Duration::MAX)
        .with_timeout(EXCHANGE_LIMIT)
        .with_primary_key(SecretKey::Aes256(keys.gossip))
        .with_encryption_algo(EncryptionAlgorithm::NoPadding)
        .with_gossip_verify_incoming(true)
        .with_gossip_verify_outgoing(true);
    match settings.lifeguard {
        true => options,
        false => options.with_awareness_max_multiplier(1).with_suspicion_max_timeout_mult(1),
    }
}

impl std::fmt::Debug for Gossip {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Gossip")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_monitor_is_a_member_only_if_it_shares_a_protocol() {
        let read = |protocols: &str| {
            let json = format!(r#"{{{protocols}"member":1,"boot":2,"grpc":"0.0.0.0:3"}}"#);
            NodeMeta::read(json.as_bytes(), ([10, 0, 0, 1], 4).into()).map(|member| member.grpc)
        };
        assert_eq!(read(r#""protocols":[2,3],"more":1,"#), Some(([10, 0, 0, 1], 3).into()));
        assert_eq!(read(r#""protocols":[3],"#), None);
        assert_eq!(read(""), None);
    }
}
