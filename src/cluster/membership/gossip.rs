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

use super::{Member, MemberId};
use crate::{cluster::keys::Keys, config::ClusterSettings};

type Transport = TokioNetTransport<NodeId, TokioSocketAddrResolver, TokioTcp>;
type Void = VoidDelegate<NodeId, SocketAddr>;
type Delegate = CompositeDelegate<NodeId, SocketAddr, Void, Void, Void, Void, NodeMeta, Void>;

/// How long an exchange of state, or the word that this monitor is leaving, may take.
const EXCHANGE_LIMIT: Duration = Duration::from_secs(2);
const LEAVE_LIMIT: Duration = Duration::from_millis(600);

#[derive(Debug, thiserror::Error)]
#[error("cannot gossip on {0}: {1}; choose another --cluster-listen, or give --cluster-advertise")]
pub(crate) struct GossipError(SocketAddr, String);

/// What a member says of itself in gossip.
#[derive(Serialize, Deserialize)]
struct NodeMeta {
    id: MemberId,
    boot: u64,
    /// With no IP, it is the one for gossip.
    grpc: SocketAddr,
    observers: usize,
}

impl NodeDelegate for NodeMeta {
    async fn node_meta(&self, _: usize) -> Meta {
        let json = serde_json::to_vec(self).unwrap_or_default();
        json.try_into().expect("the metadata is far under the limit")
    }
}

pub(crate) struct Gossip(Memberlist<Transport, Delegate>);

impl Gossip {
    /// `id` stays with a monitor's store, and `boot` is new at each start.
    pub(crate) async fn start(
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
        let meta = NodeMeta { id, boot, grpc, observers: settings.observers };
        let delegate = CompositeDelegate::new().with_node_delegate(meta);
        let started = Memberlist::with_delegate(delegate, transport, options(settings, keys)).await;
        started.map(Self).map_err(|error| failed(&error))
    }

    /// The members that are not known to be dead, this one included.
    pub(crate) async fn members(&self) -> Vec<Member> {
        let nodes = self.0.online_members().await;
        let members = nodes.iter().filter_map(|node| {
            let NodeMeta { id, boot, mut grpc, observers } =
                serde_json::from_slice(node.meta()).ok()?;
            if grpc.ip().is_unspecified() {
                grpc.set_ip(node.address().ip());
            }
            Some(Member { id, boot, gossip: *node.address(), grpc, observers })
        });
        members.collect()
    }

    /// Exchanges all that is known with the member at `address`.
    pub(crate) async fn join(&self, address: SocketAddr) -> Result<(), String> {
        let joining = self.0.join(MaybeResolvedAddress::Resolved(address));
        let outcome =
            tokio::time::timeout(EXCHANGE_LIMIT, joining).await.map_err(|_| "no answer")?;
        outcome.map(drop).map_err(|error| error.to_string())
    }

    /// Lifeguard's local health multiplier: 0 is well.
    pub(crate) fn local_health(&self) -> u32 {
        self.0.health_score() as u32
    }

    pub(crate) async fn leave(&self) {
        let _ = self.0.leave(LEAVE_LIMIT).await;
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
