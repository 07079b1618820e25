// node-opcua's discovery server, on loopback: node discovery.cjs PORT FOLDER.
// It prints "listening", and then a line of JSON for each registration that it is sent.
const path = require("node:path");
const ua = require("node-opcua");

// It would announce itself by multicast and listen on every interface, and has no option against either.
require("node:dgram").createSocket = () => {
  throw new Error("a test may not use multicast");
};
const home = path.dirname(require.resolve("node-opcua-server-discovery"));
require(path.join(home, "mdns_responder.js")).MDNSResponder = class {};
require("node-opcua-service-discovery").BonjourHolder.prototype.announcedOnMulticastSubnet = async () => true;
const { OPCUAServerEndPoint } = require("node-opcua-server");
const listen = OPCUAServerEndPoint.prototype.listen;
OPCUAServerEndPoint.prototype.listen = function (...rest) {
  this.host = "127.0.0.1";
  return listen.apply(this, rest);
};

const { OPCUADiscoveryServer } = require("node-opcua-server-discovery");
const [port, rootFolder] = process.argv.slice(2);
const server = new OPCUADiscoveryServer({
  port: Number(port),
  hostname: "127.0.0.1",
  serverCertificateManager: new ua.OPCUACertificateManager({ rootFolder }),
});
server.on("request", (request, channel) => {
  if (!request.schema.name.startsWith("RegisterServer")) return;
  const told = {
    service: request.schema.name,
    online: request.server.isOnline,
    security: `${channel.securityPolicy.split("#")[1]} ${ua.MessageSecurityMode[channel.securityMode]}`,
    capabilities: request.discoveryConfiguration?.[0].serverCapabilities,
  };
  console.log(`told ${JSON.stringify(told)}`);
});
server.start().then(() => console.log("listening"));
