"""FindServers and GetEndpoints (Part 4, 5.5)."""

import time

import pytest
from asyncua import ua
from crypto import NONE, POLICIES, uris_in
from wire import ENCRYPT, PLAIN, SIGN, read, refused, request

TCP = "http://opcfoundation.org/UA-Profile/Transport/uatcp-uasc-uabinary"


def test_find_servers_describes_this_server_as_its_certificate_and_nodes_do(closed):
    """Part 4, 5.5.2 and 7.2."""
    channel = closed.channel(NONE)
    [found] = channel.call(request("FindServers", EndpointUrl=channel.url)).Servers
    assert found.ApplicationType == ua.ApplicationType.Server and found.ApplicationName.Text
    assert found.ProductUri and channel.url in [url.rstrip("/") for url in found.DiscoveryUrls]
    assert uris_in(closed.certificate) == [found.ApplicationUri]
    [servers] = closed.channel().login().call(read(ua.NodeId(ua.ObjectIds.Server_ServerArray))).Results
    assert servers.Value.Value == [found.ApplicationUri]
    assert all(endpoint.Server == found for endpoint in channel.endpoints())
    for uris, expected in ((["urn:else"], []), (["urn:else", found.ApplicationUri], [found])):
        assert (
            channel.call(request("FindServers", EndpointUrl=channel.url, ServerUris=uris)).Servers == expected
        )


def test_get_endpoints_lists_what_the_settings_offer(rig, closed):
    """Part 4, 5.5.4 and 7.14."""
    strict = [(policy.uri, ENCRYPT) for policy in POLICIES]
    lax = [*strict, *((policy.uri, SIGN) for policy in POLICIES), (NONE.uri, PLAIN)]
    kinds = {ua.UserTokenType.UserName, ua.UserTokenType.Certificate}
    for server, pairs, tokens in ((closed, strict, kinds), (rig, lax, kinds | {ua.UserTokenType.Anonymous})):
        endpoints = server.channel(NONE).endpoints()
        assert sorted((e.SecurityPolicyUri, e.SecurityMode) for e in endpoints) == sorted(pairs)
        for endpoint in endpoints:
            assert (endpoint.ServerCertificate, endpoint.TransportProfileUri) == (server.certificate, TCP)
            offers = endpoint.UserIdentityTokens
            assert {offer.TokenType for offer in offers} == tokens
            assert len({offer.PolicyId for offer in offers}) == len(offers)
            for offer in offers:
                named = offer.SecurityPolicyUri or endpoint.SecurityPolicyUri
                assert named != NONE.uri or offer.TokenType == ua.UserTokenType.Anonymous
            weaker = [e for e in endpoints if e.SecurityMode < endpoint.SecurityMode]
            assert all(e.SecurityLevel < endpoint.SecurityLevel for e in weaker)


def test_get_endpoints_filters_by_transport_and_answers_any_url_or_locale(closed):
    """Part 4, 5.5.4.2."""
    channel = closed.channel(NONE)
    assert channel.endpoints(ProfileUris=["http://example.invalid/other"]) == []
    assert len(channel.endpoints(ProfileUris=["http://example.invalid/other", TCP])) == 3
    for url in (None, "", "nonsense", "opc.tcp://", "opc.tcp://[::1", "opc.tcp://unheard.invalid:1"):
        endpoints = channel.endpoints(EndpointUrl=url, LocaleIds=["xx-YY", None])
        assert len(endpoints) == 3 and endpoints[0].Server.ApplicationName.Text
        assert all(
            e.EndpointUrl.startswith("opc.tcp://") and e.EndpointUrl[10:11].strip(":") for e in endpoints
        )


@pytest.mark.parametrize("service", ["FindServers", "GetEndpoints"])
def test_discovery_ignores_the_token_and_returns_the_handle(closed, service):
    """Part 4, 5.5.2.2, 5.5.4.2 and 7.33."""
    asked = request(service)
    asked.RequestHeader = ua.RequestHeader(ua.NodeId(123, 4), RequestHandle=2**32 - 1)
    header = closed.channel().call(asked).ResponseHeader
    assert header.RequestHandle == 2**32 - 1 and abs(header.Timestamp.timestamp() - time.time()) < 60


@pytest.mark.parametrize("service", ["RegisterServer", "RegisterServer2", "FindServersOnNetwork"])
def test_it_is_no_discovery_server(rig, service):
    """Part 4, 5.5.3, 5.5.5 and 5.5.6."""
    with refused("BadServiceUnsupported", how="fault"):
        rig.channel().call(request(service))
