<?xml version="1.0" encoding="UTF-8"?>
<nex:nexml version="0.9" xmlns="http://www.nexml.org/2009" xmlns:nex="http://www.nexml.org/2009"
    xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
  <otus id="taxa">
    <otu id="OTU_1"/><otu id="o2" label="otu_1"/><otu id="o3" label="001"/>
    <otu id="o4" label="it&apos;s a:b;c"/><otu id="o5" label="Müller"/>
  </otus>
  <trees id="trees" otus="taxa">
    <tree id="tree" xsi:type="nex:FloatTree">
      <node id="a" otu="OTU_1"/><node id="b" otu="o2" label="a node's own label"/><node id="c" otu="o3"/>
      <node id="d" otu="o4"/><node id="e" otu="o5"/>
      <node id="ab"/><node id="abc"/><node id="de"/><node id="root" root="true"/>
      <rootedge id="e0" target="root" length="7"/>
      <edge id="e1" source="ab" target="a" length="1"/><edge id="e2" source="ab" target="b" length="1"/>
      <edge id="e3" source="abc" target="ab" length="1.5"/><edge id="e4" source="abc" target="c" length="2.5"/>
      <edge id="e5" source="root" target="abc" length="0.5"/><edge id="e6" source="root" target="de" length="1"/>
      <edge id="e7" source="de" target="d" length="2"/><edge id="e8" source="de" target="e" length="2"/>
    </tree>
  </trees>
</nex:nexml>
