// The benchmark's fleet in node-opcua. With RECORDS 0, every variable counts up once a second;
// otherwise each has that many hourly values in the in-memory historian.
// Usage: node node-opcua.cjs FOLDER RECORDS PORT METERS CHANNEL...
// @ts-check
const opcua = require("node-opcua");

const [folder, records, port, meters, ...channels] = process.argv.slice(2);
const HOUR = 3_600_000;

/** @type {(variable: opcua.UAVariable, value: number, time: Date) => void} */
function set(variable, value, time) {
  variable.setValueFromSource({ dataType: opcua.DataType.Float, value }, opcua.StatusCodes.Good, time);
}

/** @type {(space: opcua.AddressSpace) => opcua.UAVariable[]} */
function addMeters(space) {
  const namespace = space.registerNamespace("urn:meterua:meters");
  return Array.from({ length: Number(meters) }, (_, number) => {
    const name = `m${number}`;
    const meter = namespace.addObject({ organizedBy: space.rootFolder.objects, browseName: name, nodeId: `s=${name}` });
    return channels.map((browseName) =>
      namespace.addVariable({ componentOf: meter, browseName, nodeId: `s=${name}.${browseName}`, dataType: "Float" }),
    );
  }).flat();
}

/** @type {(space: opcua.AddressSpace, variable: opcua.UAVariable, count: number) => Promise<void>} */
async function addHistory(space, variable, count) {
  const first = Date.now() - count * HOUR;
  set(variable, 0, new Date(first));
  space.installHistoricalDataNode(variable, { maxOnlineValues: count });
  for (let index = 1; index < count; index++) set(variable, index, new Date(first + index * HOUR));
  await new Promise(setImmediate);
}

/** @type {() => Promise<void>} */
async function main() {
  const server = new opcua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port: Number(port),
    securityPolicies: [opcua.SecurityPolicy.None],
    securityModes: [opcua.MessageSecurityMode.None],
    serverCertificateManager: new opcua.OPCUACertificateManager({ rootFolder: `${folder}/server` }),
    userCertificateManager: new opcua.OPCUACertificateManager({ rootFolder: `${folder}/users` }),
    serverCapabilities: { maxSubscriptions: 1000, maxSubscriptionsPerSession: 1000, maxMonitoredItems: 1e6 },
  });
  await server.initialize();
  const space = /** @type {opcua.AddressSpace} */ (server.engine.addressSpace);
  const variables = addMeters(space);
  if (Number(records) > 0) {
    for (const variable of variables) await addHistory(space, variable, Number(records));
  } else {
    let tick = 0;
    const changeAll = () => {
      const now = new Date();
      tick += 1;
      for (const variable of variables) set(variable, tick, now);
    };
    changeAll();
    setInterval(changeAll, 1000);
  }
  await server.start();
}

main();
